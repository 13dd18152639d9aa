"""The contracts that plugins meet, and how plugins are found."""
