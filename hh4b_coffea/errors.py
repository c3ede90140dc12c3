"""The errors that the package raises on purpose."""


class UserError(ValueError):
    """A mistake in the config or the inputs. The command line prints it and exits with status 2."""


class UnreadableError(UserError):
    """A file is missing or damaged. Only this kind of mistake can be skipped."""


class CertificateError(RuntimeError):
    """A coupling whose optimality could not be proven."""
