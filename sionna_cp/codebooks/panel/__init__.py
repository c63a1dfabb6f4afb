"""The choice of a CP code's field, degree and points for an antenna panel. See docs/panel.md."""
