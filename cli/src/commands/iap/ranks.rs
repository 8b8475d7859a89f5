//! An access point's connection preference.

use comms::Result;
use comms::database::{Database, Direction, Record, Value};
use commsdat::iap::Fields;

const TABLE: &str = "ConnectionPreferences";

/// The ids of the preferences that name an IAP, those with a rank first.
pub fn preferences_of(database: &Database, iap: u32) -> Result<Vec<u32>> {
    let view = database.preferences(None)?;
    let mut own: Vec<_> = view
        .records()
        .iter()
        .filter(|record| record.uint("IAP") == Ok(iap))
        .collect();
    own.sort_by_key(|record| rank_of(record).wrapping_sub(1));
    Ok(own.into_iter().map(Record::id).collect())
}

/// Gives the IAP the rank and dialog that are `wanted`. Returns the IAPs that had to move down, with their new ranks.
pub fn prefer(
    database: &Database,
    iap: u32,
    bearers: &str,
    direction: Direction,
    wanted: &Fields,
) -> Result<Vec<(u32, u32)>> {
    let id = match preferences_of(database, iap)?.first() {
        Some(id) => *id,
        None => {
            let mut new = Fields::default();
            new.put("Ranking", 0);
            new.put("Direction", direction as u32);
            new.put("BearerSet", bearers);
            new.put("DialogPref", "DONOTPROMPT");
            new.put("IAP", iap);
            database.add(TABLE, new.0)?
        }
    };
    let get = |name| wanted.0.iter().find(|it| it.0 == name).map(|it| &it.1);
    if let Some(word) = get("DialogPref") {
        database.set(TABLE, id, [("DialogPref", word.clone())])?;
    }
    let Some(&Value::Uint(rank)) = get("Ranking") else {
        return Ok(Vec::new());
    };
    let set_rank = |id, rank: u32| database.set(TABLE, id, [("Ranking", rank.into())]);
    set_rank(id, 0)?;

    let others = database.ranked_preferences(direction)?;
    let from_here = others
        .records()
        .iter()
        .skip_while(|record| rank_of(record) < rank);
    let in_the_way: Vec<_> = from_here
        .zip(rank..)
        .take_while(|(record, place)| rank_of(record) == *place)
        .collect();
    let last = rank + in_the_way.len() as u32;
    if !matches!(database.global("ConnectionAttempts"), Ok(Value::Uint(attempts)) if attempts >= last)
    {
        database.set_global("ConnectionAttempts", last)?;
    }
    in_the_way
        .iter()
        .rev()
        .try_for_each(|(record, place)| set_rank(record.id(), place + 1))?;
    set_rank(id, rank)?;
    Ok(in_the_way
        .iter()
        .filter_map(|(record, place)| Some((record.uint("IAP").ok()?, place + 1)))
        .collect())
}

fn rank_of(record: &Record) -> u32 {
    record.uint("Ranking").unwrap_or(0)
}
