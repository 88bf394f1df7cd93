"""The shapes of requests and answers. The server and the client share them."""
