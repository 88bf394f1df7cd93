"""The policy that needs no bound and no scale."""

from polyarm.policies.auto.policy import Auto

__all__ = ["Auto"]
