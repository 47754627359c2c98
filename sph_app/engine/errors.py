"""How the engine refuses."""


class AnalysisError(ValueError):
    """The analysis cannot be done as asked. The message is one line with the cause and way out."""
