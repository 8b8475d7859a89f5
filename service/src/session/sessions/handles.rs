//! Handles: the numbers by which a client names its sockets, ports and other objects.
//!
//! A layer registers each new object with [`Core::open_handle`], and finds it again from a request
//! with [`Core::object`].

use comms_protocol::{Result, error, sort};

use super::Core;
use super::call::{Call, SessionId};
use super::session::{HANDLE_BYTES, OpenHandle, QUEUED_CALLS_INCLUDED};
use crate::base::reactor::{Layer, Token};
use crate::session::budget::Resource;

const MAX_HANDLES: usize = 8192;

impl Core {
    /// Gives a session a handle for `object`, and charges it one descriptor and `HANDLE_BYTES`.
    /// When the handle or session closes, the layer's `close` is called with the object.
    pub fn open_handle(&mut self, id: SessionId, object: Token) -> Result<u32> {
        if let Some(opens) = self.opens_until_failure {
            self.opens_until_failure = opens.checked_sub(1);
            if opens == 0 {
                return Err(error!(
                    NoMemory,
                    "this open was set to fail by a debug control"
                ));
            }
        }
        let session = self.session_mut(id)?;
        if session.handles.len() >= MAX_HANDLES {
            return Err(error!(
                NoMemory,
                "the session already has its limit of {MAX_HANDLES} open handles"
            ));
        }
        let open = OpenHandle {
            object,
            longest_queue: QUEUED_CALLS_INCLUDED,
            _descriptor: session.account.charge(Resource::Descriptors, 1)?,
            memory: session.account.charge(Resource::Memory, HANDLE_BYTES)?,
        };
        // Numbers are not reused until they wrap, so a stale handle does not reach a newer object.
        loop {
            session.last_handle = session.last_handle.checked_add(1).unwrap_or(1);
            if !session.handles.contains_key(&session.last_handle) {
                break;
            }
        }
        session.handles.insert(session.last_handle, open);
        Ok(session.last_handle)
    }

    /// Charges for memory that a handle's object may need from now until the handle closes.
    pub fn charge_to_handle(&mut self, id: SessionId, handle: u32, bytes: usize) -> Result<()> {
        let open = self.session_mut(id)?.handles.get_mut(&handle);
        let open = open.ok_or_else(|| error!(BadHandle, "handle {handle} is not open"))?;
        open.memory.resize(open.memory.amount() + bytes)
    }

    /// The key of the object that a call addresses, which must belong to `layer`.
    pub fn object(&self, call: Call, layer: Layer) -> Result<u32> {
        self.object_of(call.session, call.handle(), layer)
    }

    /// The key of the object behind one of a session's handles, which must belong to `layer`.
    pub fn object_of(&self, id: SessionId, handle: u32, layer: Layer) -> Result<u32> {
        match self.session(id)?.handles.get(&handle) {
            Some(open) if open.object.layer == layer => Ok(open.object.key),
            _ => Err(error!(BadHandle, "{layer:?} handle {handle} is not open")),
        }
    }

    /// Forgets a handle without telling its layer, and returns its object.
    pub fn drop_handle(&mut self, id: SessionId, handle: u32) -> Option<Token> {
        let open = self.session_mut(id).ok()?.handles.remove(&handle)?;
        Some(open.object)
    }

    /// A session's handles, newest first, so that objects close before those they were made from.
    pub(crate) fn handles(&self, id: SessionId) -> Vec<u32> {
        let Ok(session) = self.session(id) else {
            return Vec::new();
        };
        let mut handles: Vec<u32> = session.handles.keys().copied().collect();
        sort::by_key(&mut handles, |&handle| std::cmp::Reverse(handle));
        handles
    }
}
