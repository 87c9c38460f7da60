"""Names the plugin that freezes or ends the service.

A process in that state can run no Python, so a second one, the witness, reads its stacks and speaks for it.
"""
