//! The ways of opening a view.

use comms_protocol::connection::{BearerSet, Direction};
use comms_protocol::database::{Query, QueryRecords, Rows, TEMPLATE_ID, Value};
use comms_protocol::{Result, error};

use super::{Database, Relaxed, View, assignments};
use crate::Pending;

const PREFERENCES: &str = "ConnectionPreferences";
/// Symbian's bearer bit for a VPN, whose records the database stores though no bearer uses them.
const VIRTUAL_BEARER: u32 = 0x10;

impl Database {
    /// A whole table, by id. No view but [`template`](Self::template) includes the template.
    pub fn view(&self, table: &str) -> Result<View> {
        self.view_where(table, "")
    }

    /// The records in which a field has this value.
    pub fn view_matching(&self, table: &str, field: &str, value: impl Into<Value>) -> Result<View> {
        self.submit_view(Query {
            equal: assignments([(field, value.into())]),
            ..self.query(table)
        })
        .wait()
    }

    /// The records that meet an SQL condition, which may end in `ORDER BY` or be a whole `SELECT`
    /// statement.
    pub fn view_where(&self, table: &str, sql: &str) -> Result<View> {
        self.submit_view_where(table, sql).wait()
    }

    /// Submits [`view_where`](Self::view_where).
    pub fn submit_view_where(&self, table: &str, sql: &str) -> Pending<View> {
        self.submit_view(Query {
            sql: sql.into(),
            ..self.query(table)
        })
    }

    /// The result of a `SELECT` statement. It includes hidden records unless the statement says
    /// `Hidden = 0`.
    pub fn view_sql(&self, statement: &str) -> Result<View> {
        self.submit_view(Query {
            sql: statement.into(),
            show_hidden: true,
            ..self.query("")
        })
        .wait()
    }

    /// One record, hidden or not, with the cursor on it.
    pub fn view_record(&self, table: &str, id: u32) -> Result<View> {
        let mut view = self
            .submit_view(Query {
                id: Some(id),
                ..self.query(table)
            })
            .wait()?;
        view.move_first()?;
        Ok(view)
    }

    /// A table's template, with the cursor on it. If there is none the view is empty, and
    /// [`View::update`] makes one.
    pub fn template(&self, table: &str) -> Result<View> {
        self.view_record(table, TEMPLATE_ID)
    }

    /// The connection preferences of one direction, or of all.
    pub fn preferences(&self, direction: Option<Direction>) -> Result<View> {
        let condition = direction.map(|direction| format!("Direction = {}", direction as u32));
        self.view_where(PREFERENCES, &condition.unwrap_or_default())
    }

    /// The preferences of a direction from rank 1 down, without those of rank 0.
    pub fn ranked_preferences(&self, direction: Direction) -> Result<View> {
        self.view_where(
            PREFERENCES,
            &format!(
                "Direction = {} AND Ranking > 0 ORDER BY Ranking",
                direction as u32
            ),
        )
    }

    /// The preferences of a direction that have this rank. Incoming ranks above 1 are `Overflow`.
    pub fn preferences_at(&self, direction: Direction, rank: u32) -> Result<View> {
        if direction == Direction::Incoming && rank > 1 {
            return Err(error!(
                Overflow,
                "the rank of an incoming preference is 0 or 1"
            ));
        }
        self.view_where(
            PREFERENCES,
            &format!("Direction = {} AND Ranking = {rank}", direction as u32),
        )
    }

    /// The IAPs whose service runs over one of these bearers, in one direction or in either.
    pub fn iaps(&self, bearers: BearerSet, direction: Option<Direction>) -> Result<View> {
        let services = [
            (BearerSet::CSD, Some(Direction::Outgoing), "'DialOutISP'"),
            (BearerSet::CSD, Some(Direction::Incoming), "'DialInISP'"),
            (BearerSet::PSD, Some(Direction::Outgoing), "'OutgoingGPRS'"),
            (BearerSet::PSD, Some(Direction::Incoming), "'IncomingGPRS'"),
            (BearerSet::LAN, None, "'LANService'"),
            (BearerSet::from_bits(VIRTUAL_BEARER), None, "'VpnService'"),
        ];
        let mut tables = Vec::new();
        for (bearer, way, table) in services {
            let goes_our_way = way.is_none() || direction.is_none() || way == direction;
            if bearers.intersects(bearer) && goes_our_way {
                tables.push(table);
            }
        }
        if tables.is_empty() {
            return Err(error!(
                Argument,
                "{:#x} names no known bearer",
                bearers.bits()
            ));
        }
        self.view_where("IAP", &format!("IAPServiceType IN ({})", tables.join(", ")))
    }

    /// The proxies of one service, such as record 2 of `OutgoingGPRS`.
    pub fn proxies(&self, service_table: &str, service: u32) -> Result<View> {
        let table = self
            .table(service_table)
            .map_err(|cause| error!(Argument, "{cause}"))?
            .name;
        let equal = assignments([("ProxyServiceType", table.into()), ("ISP", service.into())]);
        self.submit_view(Query {
            equal,
            ..self.query("Proxies")
        })
        .wait()
    }

    fn query(&self, table: &str) -> Query {
        Query {
            table: table.into(),
            show_hidden: self.0.show_hidden.load(Relaxed),
            secrets: self.0.show_secrets.load(Relaxed),
            ..Query::default()
        }
    }

    fn submit_view(&self, query: Query) -> Pending<View> {
        let database = self.clone();
        let of_template = query.id == Some(TEMPLATE_ID);
        self.submit_for_answer(&QueryRecords { query })
            .map(move |_, rows: Rows| Ok(View::new(database, rows, of_template)))
    }
}
