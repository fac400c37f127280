"""Fits of hundreds of states, for channels with long delays and for many ports."""

import mor_core as mor
from mor_plugins.channels.method import ChannelFit


@mor.hookimpl
def mor_reducers() -> list[type[mor.Reducer]]:
    return [ChannelFit]
