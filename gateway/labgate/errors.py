"""What ends a command or the start of the service, with one message and no traceback."""


class UserError(Exception):
    pass
