"""What leaves the gateway unasked: results for folders and webhooks, and messages for people."""
