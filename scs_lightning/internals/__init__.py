"""Every use of another library's private parts, in one module for each. docs/design.md has the versions."""
