"""The Volcast service. Its modules are private: use the HTTP API or the `volcast` command."""
