"""What each row says, once the columns have their roles: its times, status, window and cause."""
