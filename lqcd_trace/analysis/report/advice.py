"""The cheapest sizes that reach an error, at the variances and rates that a run measured."""

from dataclasses import dataclass
from math import ceil, isfinite

from lqcd_trace.analysis.report.study import Point, Study
from lqcd_trace.analysis.text import duration, number, plural

# An error this far below the trace is the solver's and the arithmetic's, not the noise's.
EXACT = 1e-9


@dataclass(frozen=True)
class Choice:
    deflate: int
    probes: int
    samples: int
    seconds: float


def cheapest(study: Study, points: list[Point], error: float) -> Choice:
    """Each variance is raised by its own error, so that no lucky measurement wins."""
    choices = []
    for point in points:
        samples = max(ceil((point.variance + point.variance_error) / error**2), study.least_samples)
        seconds = study.seconds(point.deflate, point.probes, samples)
        choices.append(Choice(point.deflate, point.probes, samples, seconds))
    return min(choices, key=lambda choice: choice.seconds)


def advise(study: Study, own: Point | None, target: float | None) -> tuple[list[str], list[dict[str, str]]]:
    """Sentences, and a table for smaller and larger errors."""
    if own is None or not isfinite(own.variance_error):
        return ["Advice needs at least three samples, to tell how well the variances are known."], []
    mean = own.samples.mean()
    if target is None and not mean.error > EXACT * abs(mean.value):
        return ["This run is exact to rounding. Name an error with --target-error to get advice."], []
    error = target or float(f"{mean.error:.2g}")
    if study.field.one_sampler:
        points = study.points(study.deflation_sizes, study.probe_counts)
        points = [point for point in points if isfinite(point.variance_error)]
    else:
        points = [own]
    best = cheapest(study, points, error)
    sentences = [
        f"To reach an error of {number(error)} on the next field, use "
        f"{plural(best.deflate, 'deflation vector')} and {plural(best.probes, 'probing vector')}, with about "
        f"{plural(best.samples, 'sample')}. That should take {duration(best.seconds)} on as many ranks as "
        "this run had, set-up and singular vectors included."
    ]
    for name, others in (
        ("The best choice without deflation", [point for point in points if not point.deflate]),
        ("Plain Monte Carlo", [point for point in points if (point.deflate, point.probes) == (0, 1)]),
    ):
        if others and (other := cheapest(study, others, error)).seconds > 1.05 * best.seconds:
            sentences.append(f"{name} takes {other.seconds / best.seconds:.1f} times as long.")
    if not study.field.one_sampler:
        sentences.append("The method chose its own levels, so only the number of samples is varied here.")
    elif (best.deflate and best.deflate == study.field.deflate) or best.probes == study.field.probes:
        sentences.append(
            "The advice reaches the largest size that was run, so a larger one may be cheaper still."
        )
    if not study.knows_svd_time:
        sentences.append(
            "This run took singular vectors from a file, so their cost is missing from the times."
        )
    sentences.append(
        f"The variances come from this field's {plural(own.samples.count, 'sample')} and are uncertain by about "
        f"{own.variance_error / (own.variance or 1):.0%}; another field has its own."
    )
    choices = {error * factor: cheapest(study, points, error * factor) for factor in (10, 2, 1, 0.5, 0.1)}
    return sentences, [
        {
            "error": number(reached),
            "deflate": str(choice.deflate),
            "probes": str(choice.probes),
            "samples": str(choice.samples),
            "time": duration(choice.seconds),
        }
        for reached, choice in choices.items()
    ]
