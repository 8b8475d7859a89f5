//! Sub-sessions, and the limits that keep one user from using up the service's descriptors or address space.

use comms_protocol::{Error, Result, error};
use nix::sys::resource::{Resource, getrlimit};

use super::{Call, Client, Core, SessionId};
use crate::base::reactor::{Layer, Token};
use crate::base::tally::Tally;

const MAX_SESSIONS: usize = 4096;
/// The address space for sessions' memory. With 32 bits it is 1.5 GiB, and they could otherwise leave none for the heap.
const ADDRESS_SPACE: usize = usize::MAX / 8 * 3;
const MAX_HANDLES: usize = 8192;
/// A session holds its door and two doorbells.
const SESSION_DESCRIPTORS: u64 = 3;
/// Sessions over a limit are kept just to be told so; beyond this many, they are dropped unanswered.
const REFUSAL_MARGIN: usize = 32;

/// Counts sessions, and the descriptors held for each user who is not privileged.
pub(super) struct Quota {
    per_user: u64,
    used: Tally,
    max_sessions: usize,
    /// How many sessions each user has.
    sessions_of: Tally,
    sessions: usize,
    last_session: u64,
    pub opens_until_failure: Option<u64>,
}

impl Quota {
    /// For sessions that each map `mapping_len` bytes.
    pub fn new(mapping_len: usize) -> Self {
        let max_sessions = MAX_SESSIONS.min(ADDRESS_SPACE / mapping_len);
        let descriptors = getrlimit(Resource::RLIMIT_NOFILE).map_or(1024, |(soft, _)| soft as _);
        let per_user = u64::min(
            descriptors / 2,
            MAX_SESSIONS as u64 * SESSION_DESCRIPTORS * 3 / 4,
        );
        let (used, sessions_of) = Default::default();
        Self {
            per_user,
            used,
            max_sessions,
            sessions_of,
            sessions: 0,
            last_session: 0,
            opens_until_failure: None,
        }
    }

    pub fn next_session_number(&mut self) -> u64 {
        self.last_session += 1;
        self.last_session
    }

    /// Counts a new session. It is `Ok(Some(why))` if the session must be refused, and `Err` if it was not counted.
    pub fn charge_session(&mut self, client: &Client) -> Result<Option<Error>> {
        let (uid, limit, share) = (
            client.credentials.uid,
            self.max_sessions,
            self.max_sessions * 3 / 4,
        );
        let check = |margin: usize| {
            if self.sessions >= limit + margin {
                return Err(error!(
                    ServerBusy,
                    "the service already has its limit of {limit} sessions"
                ));
            }
            self.check(
                client,
                SESSION_DESCRIPTORS,
                margin as u64 * SESSION_DESCRIPTORS,
            )?;
            if !client.privileged && self.sessions_of.of(uid) >= (share + margin) as u64 {
                return Err(error!(
                    NoMemory,
                    "user {uid} already has the limit of {share} sessions"
                ));
            }
            Ok(())
        };
        check(REFUSAL_MARGIN)?;
        let refusal = check(0).err();
        self.sessions += 1;
        self.sessions_of.add(uid, 1);
        self.charge(client, SESSION_DESCRIPTORS);
        Ok(refusal)
    }

    pub fn release_session(&mut self, client: &Client) {
        self.sessions -= 1;
        self.sessions_of.subtract(client.credentials.uid, 1);
        self.release(client, SESSION_DESCRIPTORS);
    }

    fn check(&self, client: &Client, count: u64, margin: u64) -> Result<()> {
        let uid = client.credentials.uid;
        if !client.privileged && self.used.of(uid) + count > self.per_user + margin {
            return Err(error!(
                NoMemory,
                "user {uid} already holds the limit of {} descriptors", self.per_user
            ));
        }
        Ok(())
    }

    fn charge(&mut self, client: &Client, count: u64) {
        self.used.add(client.credentials.uid, count);
    }

    fn release(&mut self, client: &Client, count: u64) {
        self.used.subtract(client.credentials.uid, count);
    }
}

impl Core {
    /// Gives a session a handle for `object`. When the handle or session closes, the layer's `close` is called with it.
    pub fn open_handle(&mut self, id: SessionId, object: Token) -> Result<u32> {
        let due = self.quota.opens_until_failure == Some(0);
        self.quota.opens_until_failure = self
            .quota
            .opens_until_failure
            .and_then(|count| count.checked_sub(1));
        if due {
            return Err(error!(
                NoMemory,
                "this open was set to fail by a debug control"
            ));
        }
        if self.session(id)?.handles.len() >= MAX_HANDLES {
            return Err(error!(
                NoMemory,
                "the session already has its limit of {MAX_HANDLES} open handles"
            ));
        }
        let session = &mut self.sessions[id.key];
        self.quota.check(&session.client, 1, 0)?;
        self.quota.charge(&session.client, 1);
        // Numbers are not reused until they wrap, so a stale handle does not reach a newer object.
        loop {
            session.last_handle = session.last_handle.checked_add(1).unwrap_or(1);
            if !session.handles.contains_key(&session.last_handle) {
                session.handles.insert(session.last_handle, object);
                return Ok(session.last_handle);
            }
        }
    }

    /// The key of the object that a call addresses, which must belong to `layer`.
    pub fn object(&self, call: Call, layer: Layer) -> Result<u32> {
        self.object_of(call.session, call.handle(), layer)
    }

    /// The key of the object behind one of a session's handles, which must belong to `layer`.
    pub fn object_of(&self, id: SessionId, handle: u32, layer: Layer) -> Result<u32> {
        let object = self
            .session(id)?
            .handles
            .get(&handle)
            .filter(|object| object.layer == layer);
        object
            .map(|object| object.key)
            .ok_or_else(|| error!(BadHandle, "{layer:?} handle {handle} is not open"))
    }

    /// Forgets a handle without telling its layer, and returns its object.
    pub fn drop_handle(&mut self, id: SessionId, handle: u32) -> Option<Token> {
        let object = self.session_mut(id).ok()?.handles.remove(&handle)?;
        self.quota.release(&self.sessions[id.key].client, 1);
        Some(object)
    }

    /// A session's handles, newest first, so that objects close before those they were made from.
    pub(crate) fn handles(&self, id: SessionId) -> Vec<u32> {
        let mut handles: Vec<u32> = self
            .session(id)
            .iter()
            .flat_map(|session| session.handles.keys().copied())
            .collect();
        handles.sort_unstable_by(|a, b| b.cmp(a));
        handles
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::session::door::Credentials;

    #[test]
    fn sessions_stay_within_the_address_space_and_one_user_leaves_room_for_others() {
        let client = |uid| {
            Client::new(
                Credentials {
                    pid: 0,
                    uid,
                    gid: uid,
                    groups: Vec::new(),
                },
                None,
            )
        };
        let mut quota = Quota::new(ADDRESS_SPACE / 4);
        let refusals =
            [60_000, 60_000, 60_000, 60_000].map(|uid| quota.charge_session(&client(uid)).unwrap());
        assert_eq!(
            refusals,
            [
                None,
                None,
                None,
                Some(error!(
                    NoMemory,
                    "user 60000 already has the limit of 3 sessions"
                ))
            ]
        );
        quota.release_session(&client(60_000));
        let refusals = [60_001, 0].map(|uid| quota.charge_session(&client(uid)).unwrap());
        assert_eq!(
            refusals,
            [
                None,
                Some(error!(
                    ServerBusy,
                    "the service already has its limit of 4 sessions"
                ))
            ]
        );
    }
}
