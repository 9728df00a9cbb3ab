"""The plain types that the parts share. They import nothing else of the package."""
