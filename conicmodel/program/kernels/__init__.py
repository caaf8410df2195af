"""The compiled loops that find the units of a program, and check points and rays."""
