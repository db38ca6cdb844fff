"""The service: the loop and the jobs that wire everything together."""
