"""The folder of a whole run of the Open Source Risk Engine."""
