"""Released names whose mechanism is gone. They load through `cacc.support.moved` alone."""
