//! Values, through the decoder and back through the encoder.
