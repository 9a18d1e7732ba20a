"""Packets in frames: format, coding and reassembly, on arrays. docs/packets.md has the format.

bytes -> records -> superframes -> code words -> symbols          (PacketEncoder)
symbols -> headers -> soft bits -> code words -> records -> bytes (PacketDecoder)
"""
