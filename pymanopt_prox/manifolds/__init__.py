"""Manifolds that Pymanopt lacks."""

from .hyperboloid import Hyperboloid

__all__ = ["Hyperboloid"]
