"""What the tests in a browser share."""


def watched(page, may_request):
    """The page, with a list `trouble` of its errors, its dialogs and the requests that it may not make."""
    page.trouble = []
    page.on("console", lambda message: message.type == "error" and page.trouble.append(message.text))
    page.on("pageerror", lambda error: page.trouble.append(error))
    page.on("dialog", lambda dialog: (page.trouble.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: may_request(request.url) or page.trouble.append(request.url))
    return page
