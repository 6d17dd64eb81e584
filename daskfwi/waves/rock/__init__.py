"""The laws of rock that several physics share: attenuation, and density from velocity."""
