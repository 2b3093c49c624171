"""A search for crashes inside the guard's assumptions, on a simulator of its own."""
