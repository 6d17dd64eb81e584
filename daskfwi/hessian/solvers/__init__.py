"""Ways to solve Q δdᵉ = δd. Each meets the protocol in `protocol`."""
