//! Gives each block of a table the id by which the file's own links know it.

use std::collections::HashSet;

use comms_protocol::{Result, error, sort};

use super::document::{Block, Entry, Warnings};
use crate::TEMPLATE_ID;

/// Puts the template first, and returns the id of each block.
///
/// A block has the id that it asks for. One that asks for none has its position, from 1. If that
/// id is taken, it gets one after all the others, where no link means it.
pub(super) fn number(blocks: &mut [Block<'_>], warnings: &mut Warnings) -> Result<Vec<u32>> {
    hide_extra_templates(blocks, warnings);
    sort::by_key(blocks, |block| !block.template);
    let templates = blocks.iter().filter(|block| block.template).count();
    let records = &blocks[templates..];

    let mut taken = HashSet::from([TEMPLATE_ID]);
    let mut granted = vec![None; records.len()];
    for (index, block) in records.iter().enumerate() {
        if let Some(id) = block.id
            && taken.insert(id)
        {
            granted[index] = Some(id);
        }
    }
    for (index, block) in records.iter().enumerate() {
        let position = index as u32 + 1;
        if block.id.is_none() && taken.insert(position) {
            granted[index] = Some(position);
        }
    }

    let mut last = taken.into_iter().max().unwrap_or_default();
    let mut ids = vec![TEMPLATE_ID; templates];
    for (block, granted) in records.iter().zip(granted) {
        if granted.is_none() {
            last = last
                .checked_add(1)
                .ok_or_else(|| error!(Overflow, "line {}: no id is left", block.line))?;
            if let Some(wanted) = block.id {
                warnings.add(
                    block.line,
                    format_args!("the id {wanted} is taken; this record gets {last}"),
                );
            }
        }
        ids.push(granted.unwrap_or(last));
    }
    Ok(ids)
}

fn hide_extra_templates(blocks: &mut [Block<'_>], warnings: &mut Warnings) {
    for extra in blocks.iter_mut().filter(|block| block.template).skip(1) {
        warnings.add(
            extra.line,
            "the table already has a template; this one is kept as a hidden record",
        );
        let hidden = Entry {
            line: extra.line,
            name: "Hidden".into(),
            value: "1".into(),
        };
        extra.entries.insert(0, hidden);
        extra.template = false;
        // This id is always taken, so the record goes after all the others.
        extra.id = Some(TEMPLATE_ID);
        extra.field_count = None;
    }
}
