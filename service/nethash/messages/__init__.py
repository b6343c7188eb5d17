"""The requests and answers that the service and its clients share."""
