def messages(result):
    return [notice.message for notice in result.notices]


def codes(result):
    """The codes of a result's notices, or of a JSON answer's."""
    if isinstance(result, dict):
        return [notice["code"] for notice in result["notices"]]
    return [notice.code for notice in result.notices]
