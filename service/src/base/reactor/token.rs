//! Tokens, by which the reactor says whose event it has.
//!
//! A token names a layer and a key of that layer's choosing. To add a layer, list it below and
//! route its tokens in `server/layers.rs`.

macro_rules! layers {
    ($($name:ident),* $(,)?) => {
        /// The part of the service that a token belongs to.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum Layer { $($name),* }

        const LAYERS: &[Layer] = &[$(Layer::$name),*];
    };
}

layers! {
    Root,
    Session,
    Log,
    Config,
    Serial,
    Net,
    Database,
    Lan,
    Wifi,
    Modem,
    Connection,
    Probe,
    Socket,
    Resolver,
    Online,
}

/// The reactor's own event sources. No [`Token`] packs to these numbers.
pub(super) const TIMERS: mio::Token = mio::Token(u32::MAX as usize);
pub(super) const POSTS: mio::Token = mio::Token(u32::MAX as usize - 1);

impl Layer {
    /// The token for `key`, which is the layer's to choose and is below [`Token::KEY_LIMIT`].
    pub const fn token(self, key: u32) -> Token {
        Token { layer: self, key }
    }
}

/// Names something in a layer that can be woken.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Token {
    pub layer: Layer,
    pub key: u32,
}

impl Token {
    /// How many keys each layer has. mio's token has 32 bits on some targets, and the layers share
    /// those numbers equally, however many layers there are.
    pub const KEY_LIMIT: u32 = POSTS.0 as u32 / LAYERS.len() as u32;

    pub(super) fn pack(self) -> mio::Token {
        debug_assert!(self.key < Self::KEY_LIMIT);
        let packed = self.layer as u32 * Self::KEY_LIMIT + self.key;
        mio::Token(packed as usize)
    }

    pub(super) fn unpack(token: mio::Token) -> Self {
        let packed = token.0 as u32;
        let layer = LAYERS[(packed / Self::KEY_LIMIT) as usize];
        layer.token(packed % Self::KEY_LIMIT)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_and_last_key_of_every_layer_survive_packing() {
        for layer in LAYERS {
            for key in [0, Token::KEY_LIMIT - 1] {
                let token = layer.token(key);
                assert!(token.pack() < POSTS, "{token:?}");
                assert_eq!(Token::unpack(token.pack()), token);
            }
        }
    }
}
