//! A packet call on the modem's own network device, which each vendor starts in its own way.

use std::time::Duration;

use comms_protocol::connection::Stage;
use comms_protocol::{Error, ErrorKind, Result, error};

use super::contexts::values;
use super::modem::{AtModem, DeviceCall};
use super::packet::activation_refused;
use crate::bearers::modem::at::{Assignment, Cause, Command, Template, Values};
use crate::bearers::modem::policy::{CallFailure, Ended, Session};
use crate::bearers::modem::settings::Packet;
use crate::bearers::modem::vendors::AddressSource;
use crate::bearers::modem::world::Action;

/// A module may say that a context is active a moment before it knows the address.
const ADDRESS_POLLS: u32 = 10;
const ADDRESS_POLL: Duration = Duration::from_millis(500);

impl AtModem<'_> {
    /// Whether the device can carry a context other than the first.
    pub(super) fn device_takes_context(&self, packet: &Packet) -> bool {
        let quirks = self.quirks();
        match &user_or_table(&packet.start_device, &quirks.start)[..] {
            [] => quirks.address == AddressSource::Module,
            start => start.iter().any(Template::names_the_context),
        }
    }

    pub(super) async fn start_device(
        &self,
        packet: &Packet,
        session: &Session,
    ) -> Result<(), CallFailure> {
        let quirks = self.quirks();
        let fill = |templates: Vec<Template>, patience| -> Vec<Command> {
            let fill = |it: &Template| it.fill(&values(session)).taking_up_to(patience);
            templates.iter().map(fill).collect()
        };
        let start = user_or_table(&packet.start_device, &quirks.start);
        let start = fill(start, quirks.activate_timeout);
        let stop = user_or_table(&packet.stop_device, &quirks.stop);
        let stop = fill(stop, quirks.deactivate_timeout);

        self.world.progress(Stage::PSD_STARTING_ACTIVATION);
        self.device_call.replace(Some(DeviceCall {
            context: session.context,
            stop: Vec::new(),
            refused_start: None,
            had_start_command: !start.is_empty(),
            assignment: None,
            context_seen_active: false,
            device_seen_up: false,
        }));
        let activates = quirks.activate || start.is_empty();
        if activates && let Some(cause) = self.activate(session.context).await? {
            self.device_call.take();
            return Err(activation_refused(session, &cause));
        }
        self.with_device_call(|call| call.stop.clone_from(&stop));
        let mut refusal = self.send_until_refused(&start).await?;
        // A module refuses to start a device that the service left running when it restarted. That
        // call is taken over if the module says that it is up, and else begun afresh.
        if refusal.is_some() && self.query_device(session.context).await? == Some(true) {
            refusal = None;
        } else if refusal.is_some() && !stop.is_empty() {
            self.send_until_refused(&stop).await?;
            refusal = self.send_until_refused(&start).await?;
        }
        match refusal {
            None => {}
            Some((command, cause)) if packet.start_device.is_some() => {
                let cause = Cause::Text(format!("the modem refused {command}: {cause}"));
                return Err(activation_refused(session, &cause));
            }
            Some((_, cause)) if !activates => return Err(activation_refused(session, &cause)),
            // In some USB modes, or with some stored settings, the device needs no command.
            Some(refusal) => self.with_device_call(|call| {
                call.refused_start = Some(refusal);
                call.stop.clear();
            }),
        }
        self.get_in_step().await?;
        self.watch_context(session.context);
        if quirks.address == AddressSource::Module {
            let assignment = self.await_assignment(session).await?;
            self.with_device_call(|call| call.assignment = Some(assignment));
        }
        self.world.refresh_hardware().await;
        self.world.progress(Stage::PSD_FINISHED_ACTIVATION);
        Ok(())
    }

    pub(super) async fn run_device(&self, session: &Session) -> Ended {
        let mut assignment = None;
        self.with_device_call(|call| assignment.clone_from(&call.assignment));
        let device = self.device().unwrap_or_default();
        self.configure(Action::ConfigureDevice(device, assignment));
        let error = self.interface_failure().await;
        if self.world.state().interface_up || error.kind() == ErrorKind::NotFound {
            return Err(error);
        }
        let hint = self.likely_cause(session);
        Err(Error::new(
            error.kind(),
            format!("{}; {hint}", error.message()),
        ))
    }

    pub(super) async fn stop_device(&self) -> Result<()> {
        let Some(call) = self.device_call.take() else {
            return Ok(());
        };
        for command in &call.stop {
            self.exchange(command).await?;
        }
        self.deactivate_context(call.context).await?;
        Ok(())
    }

    /// Asks the modem whether the device still has the session that it started with.
    pub(super) async fn device_session_has_ended(&self) -> Result<bool> {
        self.catch_up().await?;
        let Some(context) = self.device_call.borrow().as_ref().map(|call| call.context) else {
            return Ok(false);
        };
        let quirks = self.quirks();
        let active = self.is_context_active(context).await?;
        let is_up = self.query_device(context).await?;
        let address = match quirks.address {
            AddressSource::Module => self.read_address(context).await?.address,
            AddressSource::Dhcp => None,
        };
        let mut has_ended = active == Some(false) && quirks.activate;
        self.with_device_call(|call| {
            has_ended |= call.context_seen_active && active != Some(true);
            has_ended |= call.device_seen_up && is_up == Some(false);
            has_ended |= call
                .assignment
                .as_ref()
                .is_some_and(|assigned| address.is_some() && address != assigned.address);
            call.context_seen_active |= active == Some(true);
            call.device_seen_up |= is_up == Some(true);
        });
        Ok(has_ended)
    }

    /// Whether the device is connected. `None` if the modem does not say.
    async fn query_device(&self, context: u32) -> Result<Option<bool>> {
        let quirks = self.quirks();
        let mut is_up = None;
        for template in &quirks.query {
            let query = template.fill(&Values::for_context(context));
            let answer = self.exchange(&query).await?.answer;
            if answer.lines.iter().any(|line| quirks.means_down(line)) {
                return Ok(Some(false));
            }
            if !answer.information.is_empty() {
                is_up = Some(true);
            }
        }
        Ok(is_up)
    }

    /// The cause, if the context could not be activated.
    async fn activate(&self, context: u32) -> Result<Option<Cause>> {
        // Some modules object to activating an active context.
        if self.is_context_active(context).await? == Some(true) {
            return Ok(None);
        }
        let command = Command::new(format!("+CGACT=1,{context}"))
            .taking_up_to(self.quirks().activate_timeout);
        let refusal = self.exchange(&command).await?.refusal();
        if refusal.is_some() && self.is_context_active(context).await? == Some(true) {
            return Ok(None);
        }
        Ok(refusal)
    }

    async fn send_until_refused(&self, commands: &[Command]) -> Result<Option<(Command, Cause)>> {
        for command in commands {
            if let Some(cause) = self.exchange(command).await?.refusal() {
                return Ok(Some((command.clone(), cause)));
            }
        }
        Ok(None)
    }

    async fn await_assignment(&self, session: &Session) -> Result<Assignment> {
        for _ in 0..ADDRESS_POLLS {
            let mut assignment = self.read_address(session.context).await?;
            if assignment.address.is_none() && session.pdp_type != "IPV6" {
                self.world.sleep(ADDRESS_POLL).await;
                continue;
            }
            for template in &self.quirks().dns_query {
                let reply = self.exchange(&template.fill(&values(session))).await?;
                for value in reply.answer.information.iter().flat_map(|line| line.iter()) {
                    assignment.add_dns_server(value);
                }
            }
            return Ok(assignment);
        }
        Err(error!(
            CouldNotConnect,
            "the modem has no IPv4 address for its context: check {}",
            session.advice()
        ))
    }

    async fn read_address(&self, context: u32) -> Result<Assignment> {
        let lines = self.query(&format!("+CGCONTRDP={context}")).await?;
        let mut assignment = Assignment::from_dynamic_parameters(&lines);
        if assignment.address.is_none() {
            assignment.add_address(&self.query_one(&format!("+CGPADDR={context}")).await?);
        }
        Ok(assignment)
    }

    /// Why a device whose context is active may have given no address.
    fn likely_cause(&self, session: &Session) -> String {
        const REMEDY: &str = "give its start command as Start in modems.ini, or as the bearer's \
            DeviceStartString";
        match &*self.device_call.borrow() {
            Some(DeviceCall {
                refused_start: Some((command, cause)),
                ..
            }) => format!("the modem refused {command} ({cause}): {REMEDY}"),
            Some(call) if !call.had_start_command => {
                format!("the module probably has to be told to start its device: {REMEDY}")
            }
            _ => format!("check --device, and {}", session.advice()),
        }
    }

    fn with_device_call(&self, work: impl FnOnce(&mut DeviceCall)) {
        if let Some(call) = &mut *self.device_call.borrow_mut() {
            work(call);
        }
    }
}

/// A command in the access point's own records replaces those of the table.
fn user_or_table(user: &Option<Template>, table: &[Template]) -> Vec<Template> {
    match user {
        Some(template) => vec![template.clone()],
        None => table.to_vec(),
    }
}
