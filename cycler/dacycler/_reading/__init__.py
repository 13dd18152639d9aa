"""The base class of the readers of observation files, and the options that they all share."""
