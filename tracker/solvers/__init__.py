"""One iteration driver, and a file per method that holds only its step."""
