"""The field, degree and points of a CP code that suit an antenna panel. docs/panel.md explains."""
