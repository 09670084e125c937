//! Copies some records out of the flat arrays that candidates, batches and their sketches lie in.

/// The records of `width` items at these indexes.
pub fn pick<T: Copy>(items: &[T], indexes: &[u32], width: usize) -> Vec<T> {
    let mut picked = Vec::with_capacity(width * indexes.len());
    for &index in indexes {
        // Records are a few words long, so a call to copy each would cost more than this loop.
        (0..width).for_each(|item| picked.push(items[index as usize * width + item]));
    }
    picked
}

/// The words at these indexes in each plane of `stride` words. Each new plane ends with `spare` zeros.
pub fn pick_planes(planes: &[u64], stride: usize, indexes: &[u32], spare: usize) -> Vec<u64> {
    let planes = planes.chunks(stride.max(1));
    let mut picked = Vec::with_capacity(planes.len() * (indexes.len() + spare));
    for plane in planes {
        picked.extend(indexes.iter().map(|&index| plane[index as usize]));
        picked.resize(picked.len() + spare, 0);
    }
    picked
}
