//! What released versions made and took, against today's code.
