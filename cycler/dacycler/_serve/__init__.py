"""The daemon, which runs the cycles as time passes and files arrive."""
