"""Ready scenarios and the table of Internet users, shipped as package data."""
