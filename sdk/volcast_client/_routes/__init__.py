"""The methods of both clients, by resource."""
