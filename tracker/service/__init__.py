"""The HTTP front end: the JSON API and the site."""
