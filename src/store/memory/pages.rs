//! Small records, packed one after another into pages.
//!
//! With an allocation each, records would last for hours in the gaps between a server's short-lived
//! buffers. That wastes memory, and slows every other allocation of the process.

use std::ops::Range;

use slab::Slab;

/// The size of hyper's read buffer, so that either can take the place that the other has freed.
const PAGE_SIZE: usize = 8 << 10;

/// So at most an eighth of a page is left over for lack of room.
pub(super) const LARGEST_ENTRY: usize = PAGE_SIZE / 8;

#[derive(Default)]
pub(super) struct Pages {
    pages: Slab<Page>,
    /// The page that is being filled.
    newest: Option<usize>,
    used_bytes: usize,
    /// The bytes of removed entries, in pages that still hold others.
    wasted_bytes: usize,
}

struct Page {
    bytes: Vec<u8>,
    used_bytes: usize,
}

impl Page {
    fn is_sparse(&self) -> bool {
        self.used_bytes < self.bytes.len() / 8 * 7
    }
}

/// Where an entry is. It cannot be copied, so it is removed at most once.
pub(super) struct Position {
    page: u32,
    start: u16,
    length: u16,
}

impl Position {
    pub(super) fn length(&self) -> usize {
        self.length.into()
    }

    fn range(&self) -> Range<usize> {
        let start = usize::from(self.start);
        start..start + self.length()
    }
}

impl Pages {
    /// Joins `parts` into an entry, which must have 1 to [`LARGEST_ENTRY`] bytes.
    pub(super) fn add(&mut self, parts: &[&[u8]]) -> Position {
        let length = parts.iter().map(|part| part.len()).sum();
        debug_assert!((1..=LARGEST_ENTRY).contains(&length));
        let index = self.page_with_room(length);
        let page = &mut self.pages[index];
        let start = page.bytes.len();
        for part in parts {
            page.bytes.extend_from_slice(part);
        }
        page.used_bytes += length;
        self.used_bytes += length;
        Position {
            page: index as u32,
            start: start as u16,
            length: length as u16,
        }
    }

    pub(super) fn get(&self, position: &Position) -> &[u8] {
        &self.pages[position.page as usize].bytes[position.range()]
    }

    /// A page is freed when its last entry is removed.
    pub(super) fn remove(&mut self, position: Position) {
        let index = position.page as usize;
        self.pages[index].used_bytes -= position.length();
        self.used_bytes -= position.length();
        self.wasted_bytes += position.length();
        if self.pages[index].used_bytes == 0 {
            let page = self.pages.remove(index);
            self.wasted_bytes -= page.bytes.len();
            self.newest.take_if(|newest| *newest == index);
        }
    }

    /// Moves the entries out of pages with many gaps, if the gaps add up to much. `positions` are
    /// those of all entries.
    ///
    /// Entries that are removed in the order in which they were added never cause this.
    pub(super) fn compact<'a>(&mut self, positions: impl Iterator<Item = &'a mut Position>) {
        if self.wasted_bytes <= self.used_bytes / 4 + 2 * PAGE_SIZE {
            return;
        }
        // No entry moves to a page that is itself being emptied.
        self.newest
            .take_if(|newest| self.pages[*newest].is_sparse());
        for position in positions {
            if self.pages[position.page as usize].is_sparse() {
                let entry = self.get(position).to_vec();
                let moved = self.add(&[&entry]);
                self.remove(std::mem::replace(position, moved));
            }
        }
    }

    fn page_with_room(&mut self, length: usize) -> usize {
        if let Some(newest) = self.newest
            && self.pages[newest].bytes.len() + length <= PAGE_SIZE
        {
            return newest;
        }
        let index = self.pages.insert(Page {
            bytes: Vec::with_capacity(PAGE_SIZE),
            used_bytes: 0,
        });
        self.newest = Some(index);
        index
    }
}

#[cfg(test)]
mod tests {
    use std::collections::VecDeque;

    use super::*;

    #[test]
    fn entries_keep_their_bytes_and_gaps_stay_bounded_whatever_is_removed() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut pages = Pages::default();
        let mut entries: Vec<(Position, Vec<u8>)> = Vec::new();
        for _ in 0..20 {
            for _ in 0..1000 {
                let mut bytes = vec![0; random.usize(1..=LARGEST_ENTRY)];
                random.fill(&mut bytes);
                let (start, end) = bytes.split_at(bytes.len() / 2);
                entries.push((pages.add(&[start, end]), bytes));
            }
            for _ in 0..random.usize(..entries.len()) {
                let (position, _) = entries.swap_remove(random.usize(..entries.len()));
                pages.remove(position);
                pages.compact(entries.iter_mut().map(|(position, _)| position));
            }
            for (position, bytes) in &entries {
                assert_eq!(pages.get(position), bytes);
            }
            let used: usize = entries.iter().map(|(_, bytes)| bytes.len()).sum();
            let written: usize = pages.pages.iter().map(|(_, page)| page.bytes.len()).sum();
            assert!(written <= used + used / 4 + 2 * PAGE_SIZE);
            let least_written = PAGE_SIZE - LARGEST_ENTRY;
            assert!(pages.pages.len() <= written / least_written + 1);
        }

        for (position, _) in entries {
            pages.remove(position);
        }
        assert!(pages.pages.is_empty());
        assert_eq!(pages.used_bytes + pages.wasted_bytes, 0);
    }

    #[test]
    fn entries_that_go_in_their_order_are_never_moved() {
        let mut pages = Pages::default();
        let mut entries: VecDeque<_> = (0..100).map(|_| pages.add(&[&[7; 300]])).collect();
        for _ in 0..1000 {
            entries.push_back(pages.add(&[&[7; 300]]));
            pages.remove(entries.pop_front().unwrap());
            pages.compact(std::iter::from_fn(|| panic!("the entries were visited")));
        }
        assert!(pages.pages.len() <= 5);
    }
}
