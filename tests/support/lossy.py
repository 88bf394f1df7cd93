import httpx


class LosesAnswers(httpx.HTTPTransport):
    """The requests of these numbers, from 1, are carried out, and then their answers are lost."""

    def __init__(self, *lost):
        super().__init__()
        self.lost, self.sent = lost, 0

    def handle_request(self, request):
        self.sent += 1
        response = super().handle_request(request)
        if self.sent in self.lost:
            response.close()
            raise httpx.ReadError("lost", request=request)
        return response
