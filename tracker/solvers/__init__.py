"""One iteration driver, and the methods that it drives, each of which gives only its step."""
