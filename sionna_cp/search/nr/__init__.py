"""The searches of Type-II and enhanced Type-II. docs/nr.md describes them."""
