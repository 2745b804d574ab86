"""Private. The gauge file formats, a module each. They parse and make headers, and import no MPI."""
