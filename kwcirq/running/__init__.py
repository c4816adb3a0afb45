"""Running preparations on samplers, and reading the shots."""
