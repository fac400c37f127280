"""Settings, plugins, threads and memory."""
