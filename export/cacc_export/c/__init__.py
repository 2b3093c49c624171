"""A controller file as C99, alone or inside an FMU."""
