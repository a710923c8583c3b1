"""Solutions as reports and files, with a module for each family of problems."""
