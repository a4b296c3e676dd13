"""The limits of users' input, the error that refuses it, and keeping their text text."""
