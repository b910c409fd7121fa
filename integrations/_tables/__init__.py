"""Read users' tables, in the many forms that people and spreadsheets save them."""
