"""The base class of config sections and plugin options, and the values that they hold."""
