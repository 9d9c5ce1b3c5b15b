"""One driver per instrument family. Each imports only `labqst.devices`."""
